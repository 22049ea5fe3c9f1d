"""The command line: arguments and printing only. Heavy libraries load inside the commands that need them."""
