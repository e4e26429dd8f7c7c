"""Compiling and running saved flowgraphs."""

import functools
import json
import re
from unittest import mock

from gnuradio import gr
from lab import new_lab, output_of
from support import ROOT, run_python


def python(folder, *arguments, status=0, env=None):
    result = run_python(*arguments, cwd=folder, env=env)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout


@functools.cache
def companion():
    """What grcc builds on every call: its library of blocks. Their docstrings would take another process."""
    from gnuradio.grc.core.platform import Platform

    with mock.patch("gnuradio.grc.core.utils.extract_docs.SubprocessLoader"):
        parts = gr.major_version(), gr.api_version(), gr.minor_version()
        platform = Platform(name="tests", prefs=gr.prefs(), version=gr.version(), version_parts=parts)
    platform.build_library([*platform.config.block_paths, str(ROOT / "grc")])
    return platform


def loaded(flowgraph, **changes):
    """Open a flowgraph, and type into the blocks' parameters: block={parameter: text}."""
    graph = companion().make_flow_graph(str(flowgraph))
    for block, texts in changes.items():
        for key, text in texts.items():
            graph.get_block(block).params[key].set_value(text)
    graph.rewrite()
    graph.validate()
    return graph


def compiled(folder, flowgraph, **changes):
    graph = loaded(flowgraph, **changes)
    assert graph.is_valid(), graph.get_error_messages()
    companion().Generator(graph, str(folder)).write()
    return f"{flowgraph.stem}.py"


def loopback_matches_theory(folder, flowgraph):
    output = python(folder, compiled(folder, flowgraph))
    lines = re.findall(r"(\d+) bits, BER (\S+), predicted (\S+) \+- (\S+)", output)
    assert len(lines) == 4
    for bits, measured, predicted, bound in (map(float, line) for line in lines):
        assert bits > 350_000
        assert abs(measured - predicted) < bound


def carries_bits(folder, flowgraphs, users, ber):
    """Run one flowgraph, or a transmitter and a receiver on the test devices."""
    driver = ROOT / "tests/grc/drive_example.py"
    if len(flowgraphs) == 1:
        output = python(folder, driver, compiled(folder, flowgraphs[0]))
    else:
        scripts = [compiled(folder, path, samp_rate={"value": "500e3"}) for path in flowgraphs]
        output = output_of(new_lab(folder), driver, *scripts)
    result = json.loads(output.splitlines()[-1])
    assert (result["faults"], len(result["bers"])) == (0, users)
    assert max(result["bers"]) < ber
    return result
