"""The page: Mesa's SolaraViz for play, step and reset, beside our sliders and picture.

SolaraViz's own sliders are linear, and take effect only at the next reset, so it is given none.
Users' text goes only into text nodes, never into Markdown or HTML.
"""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import ipyvuetify
import mesa
import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update, update_counter

from skerry.explorer.session import Session

# Set by the server, since Solara finds a page by its name and passes it nothing.
open_session: Any = None

_REPLICATES = range(20)
_STYLE = """
/* Of SolaraViz's later cards, one is empty and one gives a count of steps as the time. */
.v-navigation-drawer .v-card ~ .v-card { display: none; }
/* Its "Use Threads" freezes the picture if ticked during play. */
.v-navigation-drawer .v-input--checkbox { display: none; }
.v-navigation-drawer .v-card .v-input__slider { margin-bottom: 8px; }
.skerry-slider { display: grid; grid-template-columns: 6.5em 1fr 4.2em; align-items: center; }
.skerry-slider > span { overflow-wrap: anywhere; }
.skerry-slider > span:last-child { text-align: right; font-variant-numeric: tabular-nums; }
.skerry-sliders { padding: 0 16px; max-width: 400px; }
.skerry-faint { opacity: 0.5; }
.skerry-busy { opacity: 0.4; transition: opacity 0.2s 0.5s; }
.skerry-small { font-size: 0.85em; opacity: 0.75; overflow-wrap: anywhere; }
.skerry-error { padding: 16px; border-left: 4px solid #D55E00; background: #D55E0018; }
.skerry-command { padding: 8px; background: #8882; white-space: pre-wrap; user-select: all; }
"""


class Playback(mesa.Model):
    """What SolaraViz steps. It makes a new one at each reset."""

    def __init__(self, session: Session, rewind: bool = True) -> None:
        super().__init__(rng=0)  # it draws nothing
        self.session = session
        if rewind:
            session.rewind()

    def step(self) -> None:
        self.session.step()
        self.running = not self.session.closed  # or Play would outlive its tab


@solara.component
def Page() -> None:
    session = solara.use_memo(lambda: open_session(), [])
    playback = solara.use_reactive(solara.use_memo(lambda: Playback(session, rewind=False), []))
    solara.use_effect(lambda: session.close, [])
    solara.Title(f"{session.experiment.name} - Skerry")
    solara.Style(_STYLE)
    SolaraViz(playback, model_params={"session": session}, name=session.experiment.name)
    Live(session, playback.value)


@solara.component
def Live(session: Session, playback: Playback) -> None:
    """`playback` is here so that a reset renders this again."""
    update_counter.get()
    work = solara.use_thread(session.catch_up, [session.request], intrusive_cancel=False)
    scene, busy = session.scene, session.busy
    png = solara.use_memo(lambda: session.png(scene), [scene])
    if work.error:
        raise work.error
    with solara.Sidebar():
        _sliders(session)
    with solara.Column(gap="8px", style={"max-width": "1150px", "padding": "0 12px"}):
        solara.Text(session.experiment.description)
        with solara.Div(style={"height": "4px"}):
            solara.ProgressLinear(busy)
        with solara.Div(classes=["skerry-busy"] * busy):
            if scene.error:
                solara.Div([scene.error], classes=["skerry-error"])
            else:
                solara.Image(png, width="100%", classes=["skerry-picture"])
        solara.Text(_status(session), classes=["skerry-status"])
        solara.Preformatted(session.command, class_="skerry-command")
        for note in session.notes:
            solara.Text(f"Note: {note}", classes=["skerry-small"])


def _status(session: Session) -> str:
    run, moment = session.scene.run, session.scene.moment
    if session.busy:
        return "Running. A new kind of model takes a few seconds to compile."
    if run is None or moment is None:
        return "These settings cannot be run. Move a slider to go on."
    return (
        f"This is one run, not a mean: replicate {run.replicate} of seed {run.job.run.seed}, at "
        f"time {moment.times[moment.sample]:.10g}. For the ensemble and its verdict:"
    )


def _sliders(session: Session) -> None:
    with solara.Column(gap="2px", classes=["skerry-sliders"]):
        for slider in session.sliders:
            unread = slider.key.removeprefix("parameters.") in session.unread
            move = partial(session.move, slider)
            Row(slider.name, slider.stops, session.value(slider), move, unread).key(slider.key)
        Row("replicate", _REPLICATES, session.request.replicate, session.choose, False)
        if session.unread:
            solara.Text(
                "A faint parameter is not read at these settings.", classes=["skerry-small"]
            )
        for name, value in session.fixed.items():
            text = textwrap.shorten(f"{name} = {value}", 80, placeholder=" ...")
            solara.Text(text, classes=["skerry-small"])


@solara.component
def Row(
    name: str, stops: Sequence[float], value: float, move: Callable[[Any], None], faint: bool
) -> None:
    def make() -> ipyvuetify.Slider:
        def moved(change: Any) -> None:
            move(stops[round(change.new)])
            force_update()

        slider = ipyvuetify.Slider(
            v_model=stops.index(value), min=0, max=len(stops) - 1, step=1, hide_details=True
        )
        slider.observe(moved, "v_model")
        return slider

    # A plain widget, made once. As an element it would be sent its position at each render, and
    # renders lag behind a drag, so the thumb would keep jumping back.
    slider = solara.use_memo(make, [])
    solara.use_effect(lambda: slider.close, [])
    shown = f"{value:,}" if isinstance(value, int) else f"{value:.6g}"
    solara.Div(
        [solara.Text(name), slider, solara.Text(shown)],
        classes=["skerry-slider", *["skerry-faint"] * faint],
    )
