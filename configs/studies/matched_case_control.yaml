# Matched sets of one case and three controls
design: matched_case_control
