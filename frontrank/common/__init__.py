"""What every part of frontrank may use: errors, logging, timing and formatting."""
