"""The four stages of a report, and the special functions and fits that they need."""
