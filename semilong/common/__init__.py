"""What every layer shares: errors, the log, parallel maps and the bundled files."""
