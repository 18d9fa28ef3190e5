"""What users read: errors, notices and labels."""

# `import sweep` sets the logger up, so that a program can change it from then on
from sweep.messages import notices as notices
