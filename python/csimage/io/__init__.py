"""Image files, and the container for operators and scans."""
