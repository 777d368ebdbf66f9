"""Starting the language server, whose packages are an extra."""

from semsyntax.diagnostics import import_extra


def serve() -> None:
    """Speak the Language Server Protocol on standard input and output, until the editor ends it."""
    import_extra("pygls", "editor", "the language server")
    from semsyntax.editor.protocol import server

    server.start_io()
