"""The spec: its models, its YAML form and the formula language."""
