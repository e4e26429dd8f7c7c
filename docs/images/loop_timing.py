"""Draws loop_timing.png: one turn of the loop, and the delays that age a plan. The durations are schematic."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

FRAME = 10.0
SOUNDING = 2.6
HEADER = 2.0
HEIGHT = 0.56
BLUE, ORANGE, GREY, RED = "#9ecae1", "#fdbe85", "#eeeeee", "#b2182b"

# Each step has a lane, what happens there, the delay that it adds, and its duration.
STEPS = [
    ("each user", "estimate the CSI", "receiver's buffer", 4.8),
    ("feedback path", "report", "network", 3.0),
    ("planning", "plan: select, design", "computing the plan", 5.6),
    ("transmitter", "assemble, queue", "lead", 4.0),
]


def draw_box(axes: Axes, lane: int, start: float, duration: float, text: str, colour: str) -> None:
    axes.barh(lane, duration, HEIGHT, left=start, color=colour, edgecolor="0.35", linewidth=0.8)
    axes.text(start + duration / 2, lane, text, ha="center", va="center", color="0.45" if colour == GREY else "black")


def draw_arrow(axes: Axes, time: float, source: int, target: int) -> None:
    edge = HEIGHT / 2 if target > source else -HEIGHT / 2
    axes.annotate("", (time, target - edge), (time, source + edge), arrowprops={"arrowstyle": "->"})


def draw_span(axes: Axes, level: float, start: float, end: float, text: str, colour: str) -> None:
    style = {"arrowstyle": "<->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (start, level), (end, level), arrowprops=style)
    axes.text((start + end) / 2, level + 0.1, text, ha="center", va="top", color=colour)


def draw_frames(axes: Axes) -> None:
    for index, name in enumerate(["frame n", "frame n + 1", "frame n + 2"]):
        start = index * FRAME
        planned = ORANGE if index == 2 else GREY
        draw_box(axes, 0, start, SOUNDING, "sounding", BLUE if index == 0 else GREY)
        draw_box(axes, 0, start + SOUNDING, HEADER, "header", planned)
        draw_box(axes, 0, start + SOUNDING + HEADER, FRAME - SOUNDING - HEADER, "payload", planned)
        axes.text(start + FRAME / 2, -0.4, name, ha="center", va="bottom")


def main() -> None:
    figure, axes = plt.subplots(figsize=(11, 4.6), layout="constrained")
    draw_frames(axes)

    time = SOUNDING
    for lane, (_, action, delay, duration) in enumerate(STEPS, 1):
        draw_arrow(axes, time, lane - 1, lane)
        draw_box(axes, lane, time, duration, action, BLUE if lane <= 2 else ORANGE)
        draw_span(axes, 4.75, time, time + duration, delay, "0.3")
        time += duration
    draw_arrow(axes, time, len(STEPS), 0)
    draw_span(axes, 4.75, time, 3 * FRAME, "the frame's own length", "0.3")
    draw_span(axes, 5.45, 0, time, "the plan's age: the channel moves, and prediction makes up for it", RED)

    axes.set_yticks(range(len(STEPS) + 1), ["on air", *(step[0] for step in STEPS)])
    axes.set(xlim=(-0.2, 3 * FRAME + 0.2), ylim=(5.95, -0.8), xticks=[], xlabel="time (not to scale)")
    axes.tick_params(left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)


if __name__ == "__main__":
    main()
