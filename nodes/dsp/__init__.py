"""The reconstruction maths."""
