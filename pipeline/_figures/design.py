"""A design: the paper's envelope, with what it delivers and what was verified."""

from typing import Any

from matplotlib.figure import Figure

from pipeline._figures import style


def draw_design(record: dict[str, Any]) -> Figure:
    """From the content of design.json."""
    law, verified = record["theory"], record.get("verified") or {}
    with style.styled():
        figure, grid = style.canvas(1, 1, 3.8, 5.6)
        axes = grid[0, 0]
        widths, heights = ([point[k] for point in law["envelope"]] for k in ("bs_width", "p_e2e"))
        entries = axes.plot(widths, heights, color=style.COLOURS[0], label="the law's envelope Ψ")
        entries.append(
            axes.axhline(record["p_req"], color="black", linestyle=":", label="required")
        )
        marked = {
            "the law's choice": law,
            "what it delivers": law.get("delivered"),
            "verified" if verified.get("feasible") else "best found": verified,
            "best with two beams or more": verified.get("best_sweeping"),
        }
        for number, (label, entry) in enumerate(marked.items()):
            if entry:
                value, low, high = (
                    entry[entry["criterion"] + end] for end in ("", "_low", "_high")
                )
                look = style.look(number) | {"linestyle": "", "markersize": 6, "label": label}
                entries.append(
                    axes.errorbar(entry["bs_width"], value, [[value - low], [high - value]], **look)
                )
        style.log_axis(axes.xaxis, sorted({widths[0], *widths[:-5:-3], *widths[-8::-8][:2]}))
        axes.set(xlabel=style.BS_WIDTH, ylabel="Probability of success")
        style.legend(figure, entries, 3)
    return figure
