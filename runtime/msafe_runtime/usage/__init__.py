"""The record of use: its format, the counting, and the folder that keeps it."""
