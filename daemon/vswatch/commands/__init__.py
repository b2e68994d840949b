"""What each one-off command does. The arguments and the help are in `cli`."""
