"""What any table of numbers needs to become a capture: its columns' roles and units, and its timing."""
