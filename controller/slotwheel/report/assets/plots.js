// The live page's two plots over time. They share one span, and one moment that is pointed at.

const PLOT = { width: 560, height: 130, left: 76, top: 10, bottom: 22, right: 14 };
// `at` is the line's place in a point, whose first entry is its number.
const PLOTS = [
  {
    title: "Throughput",
    spell: rate,
    lines: [
      { at: 1, name: "up", paint: "hue-0" },
      { at: 2, name: "down", paint: "hue-2" },
      { at: 3, name: "best effort", paint: "burst" },
    ],
    empty: "No driver has reported a delivery.",
  },
  {
    title: "Active utility",
    spell: number,
    lines: [
      { at: 5, name: "admitted", paint: "burst dashed" },
      { at: 4, name: "active", paint: "accent" },
    ],
    empty: "No SLA has been admitted.",
  },
];

function spanWords(seconds) {
  if (seconds >= 3600) return `${number(Math.round(seconds / 360) / 10)} h`;
  return seconds >= 120 ? `${Math.round(seconds / 60)} min` : `${seconds} s`;
}

// The least round number above `value`, so that a steady line does not hide the top of the frame.
function roundAbove(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1.2, 1.6, 2, 3, 4, 6, 8, 10, 12].find((times) => unit * times > value);
}

class Plots {
  constructor() {
    this.span = 0;
    this.back = 0;
    this.choices = html("div", { class: "choices" });
    this.cards = PLOTS.map(() =>
      html("div", {
        class: "card",
        onpointermove: (event) => this.point(event),
        onpointerleave: () => this.look(0),
      }),
    );
    const heading = html("div", { class: "heading" }, html("h2", {}, "Over time"), this.choices);
    byId("trend").append(heading, html("div", { class: "pair even" }, this.cards));
  }

  update(spans = this.spans) {
    this.spans = spans;
    const choice = ({ stepSeconds, length }, index) => {
      const onclick = () => {
        this.span = index;
        this.update();
      };
      const words = spanWords(stepSeconds * length);
      return html("button", { onclick, "aria-pressed": index === this.span }, words);
    };
    redraw(this.choices, spans.map(choice));
    PLOTS.forEach((plot, index) => redraw(this.cards[index], this.draw(plot, spans[this.span])));
  }

  point({ currentTarget, clientX }) {
    const box = currentTarget.querySelector("svg").getBoundingClientRect();
    const x = ((clientX - box.left) / box.width) * (PLOT.left + PLOT.width + PLOT.right);
    const share = 1 - (x - PLOT.left) / PLOT.width;
    this.look(Math.max(0, Math.round(share * (this.spans[this.span].length - 1))));
  }

  look(back) {
    if (back === this.back) return;
    this.back = back;
    this.update();
  }

  draw({ title, spell, lines, empty }, { stepSeconds, length, points: all }) {
    const last = all.at(-1)?.[0] ?? 0;
    const points = all.filter(([count]) => last - count < length);
    const peak = Math.max(0, ...points.flatMap((point) => lines.map(({ at }) => point[at])));
    const top = peak ? roundAbove(peak) : 1;
    const x = (count) => (PLOT.width * (1 - (last - count) / (length - 1))).toFixed(1);
    const y = (value) => (PLOT.height * (1 - value / top)).toFixed(1);
    // A line breaks where the controller took no sample.
    const step = (at) => (point, n) =>
      `${points[n - 1]?.[0] === point[0] - 1 ? "L" : "M"}${x(point[0])},${y(point[at])}h0`;
    const shown = points.find(([count]) => count === last - this.back) ?? points.at(-1);
    const ago = shown && shown[0] < last && spanWords((last - shown[0]) * stepSeconds);
    const key = lines.map(({ at, name, paint }) =>
      swatch(paint, name, shown ? html("b", {}, spell(shown[at])) : ""),
    );
    const levels = (peak ? [0, top / 2, top] : [0]).map((value) => [
      svg("path", { class: "grid", d: `M0,${y(value)}H${PLOT.width}` }),
      svg("text", { x: -8, y: y(value), "text-anchor": "end" }, value ? spell(value) : "0"),
    ]);
    const whole = stepSeconds * length;
    const times = [
      [0, "start", `${spanWords(whole)} ago`],
      [0.5, "middle", `${spanWords(whole / 2)} ago`],
      [1, "end", "now"],
    ].map(([share, anchor, words]) =>
      svg("text", { x: share * PLOT.width, y: PLOT.height + 14, "text-anchor": anchor }, words),
    );
    const { left, width, right, height, bottom } = PLOT;
    const viewBox = `${-left} ${-PLOT.top} ${left + width + right} ${PLOT.top + height + bottom}`;
    return [
      html(
        "div",
        { class: "heading" },
        html("h3", {}, title, ago && html("span", { class: "hint" }, ` ${ago} ago`)),
        html("div", { class: "key" }, key),
      ),
      svg(
        "svg",
        { viewBox, class: "plot", role: "img", "aria-label": `${title} over ${spanWords(whole)}` },
        levels,
        times,
        ago && svg("path", { class: "grid", d: `M${x(shown[0])},0V${height}` }),
        peak
          ? lines.map(({ at, paint }) =>
              svg("path", { class: `line ${paint}`, d: points.map(step(at)).join("") }),
            )
          : svg("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, empty),
      ),
    ];
  }
}
