"""The error that ends a command with one message and no traceback."""


class UserError(Exception):
    """Something the user can put right. The message names the cause and the cure."""
