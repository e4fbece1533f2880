"""What the command line does once it has read its arguments. Each is imported on demand."""
