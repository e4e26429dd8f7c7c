"""Pins what programs and saved flowgraphs depend on. Lines of public_surface.txt may be added, and never changed.

To add to it: ./run python tests/test_public_surface.py
"""

import dataclasses
import inspect
import re

import yaml
from flowgraphs import Link, Tap, running
from gnuradio import blocks, gr, mpe
from gnuradio.mpe import cli
from support import ROOT, wait_for


def arguments(name, function):
    yield name
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else index
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if parameter.name != "self":
            yield f"{name} [{position}] {parameter.name}{default}"


def python_names():
    for name in (*mpe.__all__, "make_message", "read_message"):
        value = getattr(mpe, name)
        if isinstance(value, tuple):
            yield from (f"{name} {item}" for item in value)
        elif dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        else:
            yield from arguments(name, value)
    for name in mpe._BLOCKS:
        kind = getattr(mpe, name)
        yield from arguments(name, kind)
        for method, function in vars(kind).items():
            if not method.startswith("_") and method not in (
                "start",
                "stop",
                "forecast",
                "general_work",
                "to_basic_block",
            ):
                yield from arguments(f"{name}.{method}", function) if callable(function) else [f"{name}.{method}"]


def default_of(action):
    """Return a flag's default. One that must tell whether it was given holds None, and states its value in its help."""
    stated = re.search(r"\(default: ([\w.+-]+)\)", action.help or "")
    if action.default is not None or not stated:
        return action.default
    return float(stated[1]) if stated[1][0].isdigit() else stated[1]


def flags():
    for command in cli.COMMANDS:
        yield f"gr-mpe {command}"
        for action in cli.build_parser(command)._subparsers._group_actions[0].choices[command]._actions[1:]:
            flag = f"gr-mpe {command} {' '.join(action.option_strings) or action.dest}"
            yield flag
            yield f"{flag} = {default_of(action)}"
            yield from (f"{flag} takes {choice}" for choice in action.choices or ())


def definitions():
    for path in sorted((ROOT / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        yield from (f"{block['id']} parameter {p['id']} {p['dtype']} {p.get('default')}" for p in block["parameters"])
        for side in ("inputs", "outputs"):
            for index, port in enumerate(block.get(side, ())):
                stream = f"{index} {port.get('dtype')} {port.get('multiplicity', '')}".strip()
                yield f"{block['id']} {side} {port.get('id', stream)}"


def message_keys():
    link = Link(users=1, test_pattern=False)
    graph, receiver = link.graph, link.receivers[0]
    source, precoder, meter = mpe.channel_source(), mpe.precoder(2, 1, symbols_per_plan=1), mpe.ber_meter(interval=1)
    graph.msg_connect(link.design, "plan", precoder, "plan")
    graph.connect(blocks.null_source(1), precoder, mpe.receive_filter(), meter)
    graph.connect((precoder, 1), blocks.null_sink(gr.sizeof_gr_complex))
    graph.connect(blocks.null_source(1), (meter, 1))
    ports = [
        (source, "estimate"), (link.collector, "channels"), (link.design, "plan"), (precoder, "done"), (meter, "stats"),
        (link.transmitter, "status"), *((receiver, port) for port in ("packets", "estimate", "stats", "symbols")),
    ]  # fmt: skip
    taps = {f"{type(block).__name__} {port}": Tap(graph, block, port) for block, port in ports}
    link.transmitter.send(0, b"hello")
    with running(graph):
        wait_for(lambda: all(map(len, taps.values())))
        wait_for(lambda: any("served" in fields for fields in taps["receiver estimate"].all()))  # the packet's outcome
    for name, tap in taps.items():
        yield from sorted({f"message {name} {key}" for fields in tap.all() for key in fields})


def surface():
    return [*python_names(), *flags(), *definitions(), *message_keys()]


def test_the_public_surface_is_as_pinned():
    pinned, found = set((ROOT / "tests/public_surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - found, "users depend on these"
    assert not found - pinned, "these are new: pin them if they are meant to be public"


def test_dir_lists_the_public_names_and_nothing_else():
    names = {re.split("[ .]", line)[0] for line in python_names()}
    assert set(dir(mpe)) == names | {"__version__"}


if __name__ == "__main__":
    path = ROOT / "tests/public_surface.txt"
    path.write_text("".join(f"{line}\n" for line in dict.fromkeys([*path.read_text().splitlines(), *surface()])))
