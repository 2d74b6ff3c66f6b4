"""From a file or an array to an image."""
