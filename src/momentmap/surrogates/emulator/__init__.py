"""One map for the whole box, which knows its own error and can take more draws."""
