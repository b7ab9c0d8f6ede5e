"""The plots of `benchmarks.paper`, with the paper's stated figures drawn in."""

from statistics import mean

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"


def plot_pinwheel(rates, least, path):
    figure, (left, right) = _two_panels("tasks")
    for name in rates:
        style = {
            "color": BLUE if name.startswith("IS") else ORANGE,
            "linestyle": "--" if "nearest" in name else "-",
        }
        left.plot(list(rates[name]), [100 * r for r in rates[name].values()], label=name, **style)
        right.plot(list(least[name]), list(least[name].values()), **style)
    left.set(ylabel="vectors scheduled (%)", xticks=range(4, 21, 2))
    right.set(ylabel="least density that failed", xticks=range(4, 21, 2))
    _mark(right, 0.834, "paper, IS: 0.834")
    _mark(right, 0.774, "paper, S_xy: 0.774")
    left.legend(frameon=False)
    _save(figure, path)


def plot_admission(shares, seconds, path):
    figure, (left, right) = _two_panels("deadline (slots)")
    for method, colour in (("dsum", BLUE), ("urr", ORANGE)):
        deadlines, trees = list(shares[method]), list(shares[method].values())
        left.plot(deadlines, list(map(mean, trees)), color=colour, label=method.upper())
        lows, highs = list(map(min, trees)), list(map(max, trees))
        left.fill_between(deadlines, lows, highs, color=colour, alpha=0.12, linewidth=0)
        right.plot(deadlines, [1000 * mean(s) for s in seconds[method].values()], color=colour)
    left.set(ylabel="utility / capacity (mean and range)", ylim=(0, 1.02))
    right.set(ylabel="mean solve time (ms; paper: minutes)", ylim=(0, None))
    _mark(left, 0.95, "paper, DSUM: 0.95", at_left=True)
    _mark(left, 0.95 / 1.1, "paper, URR: about 0.86", at_left=True)
    left.legend(frameon=False, loc="lower right")
    _save(figure, path)


def _two_panels(x_label):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, 2)
    for panel in panels:
        panel.set_xlabel(x_label)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _mark(panel, level, text, *, at_left=False):
    panel.axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    x, align = (0.01, "left") if at_left else (0.99, "right")
    place = panel.get_yaxis_transform()
    panel.text(x, level, text, transform=place, ha=align, va="bottom", color=GREY, fontsize=8)


def _save(figure, path):
    from matplotlib import rc_context

    # Text as text keeps the file small; a fixed salt and no date keep it the same from run to run.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "slotwheel"}):
        figure.savefig(path, metadata={"Date": None})
