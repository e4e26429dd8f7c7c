"""What `help()` and `--help` show."""

import inspect
import pydoc

import pytest
from gnuradio import mpe
from gnuradio.mpe import cli


@pytest.mark.parametrize("name", sorted({*mpe.__all__, *mpe._BLOCKS}))
def test_help_shows_types_by_their_short_names(name):
    value = getattr(mpe, name)
    members = vars(value).values() if inspect.ismodule(value) else [value]
    for member in members:
        if member is value or getattr(member, "__module__", None) == value.__name__:
            text = pydoc.render_doc(member, renderer=pydoc.plaintext)
            assert not [spelt for spelt in ("_SupportsArray", "_NestedSequence", "numpy.dtype[") if spelt in text]


@pytest.mark.parametrize(
    ("command", "words"), [("tx", "USRP"), ("rx", "SigMF"), ("sweep", "Monte Carlo study over SNR")]
)
def test_a_commands_description_keeps_its_capitals(command, words, capsys):
    with pytest.raises(SystemExit):
        cli.build_parser(None).parse_args([command, "--help"])
    assert words in " ".join(capsys.readouterr().out.split())
