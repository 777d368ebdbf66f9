import codecs

import pytest

from semsyntax import SemError, parse
from semsyntax.syntax.decoding import decode

WESTERN = "# “révisé” – 2nd\nsérénité =~ größe + año + q3\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_model_file_as_people_save_it(tmp_path, encoding, ending):
    path = tmp_path / "model.sem"
    path.write_bytes(WESTERN.replace("\n", ending).encode(encoding))
    assert parse(path) == parse(WESTERN)
    assert parse(path).statements[0].span.line == 2


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "# Модель тревожности\nтревога =~ сон + аппетит + настроение\n"),
        ("cp932", "# 安心のモデル\n安心 =~ 項目1 + 項目2 + 項目3\n"),
        ("cp1253", "# Μοντέλο άγχους\nάγχος =~ ύπνος + όρεξη + διάθεση\n"),
        ("cp1250", "# Model lęku\nlęk =~ sen + łaknienie + nastrój + złość + żal\n"),
        ("gb18030", "# 焦虑的测量模型\n焦虑 =~ 睡眠 + 食欲 + 心情\n"),
        ("cp949", "# 불안의 측정 모형\n불안 =~ 수면 + 식욕 + 기분\n"),
        ("cp1252", "id;Größe;Maße\n1;2;3\n"),
        ("cp1252", "ação,não\n1,2\n"),
        ("cp1252", "area m²,£\n1,2\n"),
    ],
)
def test_code_pages(encoding, text):
    assert decode(text.encode(encoding), "f")[0] == text


def test_named_encoding_wins():
    assert decode("я".encode("koi8-r"), "f", "koi8-r") == ("я", "koi8-r")


@pytest.mark.parametrize(
    ("raw", "encoding", "words"),
    [
        (b"PK\x03\x04\x14\0\0\0\x08\0\xff\xfe\x81", None, "not a text file"),
        (b"a\nb\xe9", "utf-8", "line 2"),
        (codecs.BOM_UTF16_LE + b"a\0b", None, "utf-16"),
        ("ééééé üüü\n".encode() + b"\xff", None, "line 2"),
        (b"a", "utf-9", "not a text encoding"),
        (b"a", "hex", "not a text encoding"),
    ],
)
def test_refusals(raw, encoding, words):
    with pytest.raises(SemError, match=words):
        decode(raw, "f", encoding)
