"""Formats that are recognised but not read, each with the way to convert it."""

import re
import struct
from pathlib import Path

from .raw.meta_sink import is_meta_header

_SAVE = "and save the array with np.save"
_UNPACK = "Unpack it first; only gzip is read directly."
_PCAP = (
    "a packet capture (pcap), as Nexmon CSI makes. Decode it for your chip and bandwidth, "
    f"such as with csiread.Nexmon or CSIKit, {_SAVE}."
)
_SIGNATURES = {
    rb"Octave-1-[LB]": "in Octave's binary format. Load it in Octave, and save it with save -v7.",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d": _PCAP,
    rb"\n\r\r\n.{4}(?:\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)": _PCAP,
    rb".{4}\x15\x03\x15\x20.{8}RxSBasic": f"a PicoScenes capture. Decode it with csiread.Picoscenes, {_SAVE}.",
    rb"BZh[1-9]1AY&SY": f"compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ\0": f"compressed with xz. {_UNPACK}",
    rb"\x5d\0\0.\0\xff{8}": f"compressed with lzma. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with zstd. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with lz4. {_UNPACK}",
    rb"LZIP\x01": f"compressed with lzip. {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive. {_UNPACK}",
    rb".{257}ustar[ \0]": "a tar archive. Unpack it, and give the file of channels.",
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": "an Excel or Office file. Export it as CSV.",
    rb"PAR1\x15|ARROW1\0": f"a Parquet or Arrow table. Read it with pandas, {_SAVE}.",
}
_TOUCHSTONE = (
    "a Touchstone file of network parameters. Read it with scikit-rf, and save the users' and antennas' ports: "
    'np.save("H.npy", skrf.Network(path).s[:, user_ports][:, :, antenna_ports]).'
)
_OPTION_WORDS = {"unit": rb"[KMG]?HZ", "form": rb"DB|MA|RI", "load": rb"R(?: [-+.E0-9]+)+", "kind": rb"[SYZGH]"}


def _is_touchstone(head: bytes) -> bool:
    """Whether the first line that is no comment is version 2's keyword, or an option line such as `# GHz S RI R 50`."""
    lines = (line.partition(b"!")[0].strip() for line in head.removeprefix(b"\xef\xbb\xbf").splitlines())
    line = b" ".join(next(filter(None, lines), b"").upper().split())
    if re.match(rb"\[VERSION\] ?[12]\.", line):
        return True
    if not line.startswith(b"#"):
        return False
    rest = line[1:] + b" "
    found = set()
    for name, pattern in _OPTION_WORDS.items():
        rest, count = re.subn(rb"(?<![^ ])(?:" + pattern + rb") ", b"", rest, count=1)
        if count and (name != "kind" or b"S" in line[1:].split()):  # "# H" is more likely a comment on a matrix
            found.add(name)
    return len(found) >= 2 and not rest.strip()


def _is_intel_5300(head: bytes) -> bool:
    """Whether records of a big-endian length and a code lead to a beamforming report whose sizes agree."""
    start = 0
    while start + 23 <= len(head):
        length, code = struct.unpack_from(">HB", head, start)
        if code == 0xBB:
            receivers, senders, size = struct.unpack_from("<BB6xH", head, start + 11)
            return 1 <= receivers <= 3 and 1 <= senders <= 3 and size == 60 * receivers * senders + 12 < length
        if code < 0xB0 or not length:
            return False
        start += 2 + length
    return False


def _is_atheros(head: bytes) -> bool:
    """Whether the first record's length is its status, CSI and payload together. A byte may mark the order first."""
    for order in "<>":
        for start in (0, 1):
            fields = struct.unpack_from(order + "H8xHH4xBBB4xH", head[:28].ljust(28, b"\0"), start)
            length, csi, megahertz, tones, receivers, senders, payload = fields
            sizes_agree = not csi or (tones in (56, 114) and 1 <= receivers <= 3 and 1 <= senders <= 3)
            if length == 25 + csi + payload and sizes_agree and 2300 <= megahertz <= 6200:
                return True
    return False


def foreign_format(path: Path, head: bytes) -> str | None:
    """Return what a file is and how to convert it, if its format is one that is known and not read."""
    suffix = path.suffix.lower()
    if suffix in (".pkl", ".pickle") or (head[:1] == b"\x80" and b"numpy" in head[:80]):
        return "a pickle, which is never loaded. Save the array with np.save."
    if re.fullmatch(r"\.[syzgh]\d+p", suffix) or _is_touchstone(head):
        return _TOUCHSTONE
    if is_meta_header(head):
        if suffix == ".hdr":
            return f"the detached header of a File Meta Sink. Give the samples beside it, {path.stem}."
        return (
            "from a File Meta Sink, with headers between the samples. Play it from a File Meta Source "
            "into a plain File Sink, or record with Detached on."
        )
    if _is_intel_5300(head):
        return f"a raw Intel 5300 capture. Decode it with csiread.Intel's get_scaled_csi or CSIKit, {_SAVE}."
    if _is_atheros(head):
        return f"a raw Atheros CSI Tool capture. Decode it with csiread.Atheros or CSIKit, {_SAVE}."
    return next((what for start, what in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
