"""From users' files to panels and targets."""
