"""The Pygments lexer, which installing the package registers as `sem`."""

from collections.abc import Iterator
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

_STYLES = {
    "COMMENT": Comment.Single,
    "OPTION": Keyword,
    "HEADER": Keyword.Namespace,
    "VALUE": Name.Constant,
    "STRING": String,
    "NUMBER": Number,
    "CONSTANT": Keyword.Constant,
    "RELATION": Operator.Word,
    "OPERATOR": Operator,
    "PUNCTUATION": Punctuation,
    "TESTED": Name.Decorator,
    "FUNCTION": Name.Builtin,
    "VARIABLE": Name,
    "FACTOR": Name.Class,
    "LABEL": Name.Variable,
    "DEFINED": Name.Function,
    "PARAMETER": Name.Variable,
}


class SemLexer(Lexer):  # type: ignore[misc]
    """Colours model files. What the grammar cannot read stays plain."""

    name = "semsyntax"
    aliases = ("sem", "semsyntax")
    filenames = ("*.sem",)
    mimetypes = ("text/x-sem",)

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        # Pygments imports every registered lexer, so Lark waits until this one is used.
        from semsyntax.editor.scanner import scan

        end = 0
        for word in scan(text):
            if word.start > end:
                yield end, Text, text[end : word.start]
            yield word.start, _STYLES[word.role.name], word.text
            end = word.end
        if end < len(text):
            yield end, Text, text[end:]
