// A site's yesterday and tomorrow: four charts on one time axis, in its own zone.

import { band, laneChart, line, regular, timeChart } from "../charts.js";
import { hint } from "../dom.js";
import { DAY, HOUR, MINUTE, ms } from "../format.js";
import { describeBand } from "../words.js";

const STEP = 5 * MINUTE;
const LANES = { Charge: "battery", Hold: "load", Export: "solar" };

export function timeline(story) {
  const now = story.now * 1000, { site } = story.state;
  const span = { from: now - DAY, to: now + DAY, zone: site.timezone, now };
  return [
    timeChart("Load and solar", "kW", span, [...forecastSets(story, "pv_kw", "Solar", "solar"), ...forecastSets(story, "load_kw", "Load", "load")], { digits: 2 }),
    story.prices && priceChart(story, span),
    timeChart("Stored energy", "kWh", span, [
      line("Stored", "battery", charges(story), { filled: true, stepped: false, spanGaps: HOUR + STEP }),
      line(story.plan?.automatic_reason ? "Planned, but not commanded" : "Planned", "battery", planned(story), { dashed: true, stepped: false }),
    ], { size: "short", axis: { suggestedMax: site.battery.capacity_kwh } }),
    laneChart("Commands", span, Object.entries(LANES).map(([label, colour]) => ({
      label, colour,
      spans: story.commands.filter((command) => describeBand(command.band).kind === label)
        .map(({ start, end, band: bounds, state }) => ({ start: start * 1000, end: end * 1000, text: `${describeBand(bounds).text} (${state})` })),
    }))),
    hint("The upright line is now. Shading is the forecast's 10% to 90% range; on the left, as it stood a day ago."),
  ];
}

// With a null wherever an interval is missing, so that a gap stays a gap.
function measured({ intervals }, name) {
  if (!intervals.length) return [];
  const start = ms(intervals[0].start), values = Array((ms(intervals.at(-1).start) - start) / STEP + 1).fill(null);
  intervals.forEach((interval) => { values[(ms(interval.start) - start) / STEP] = interval[name]; });
  return regular(start, STEP, values);
}

// A charge is that at its interval's end.
const charges = ({ intervals }) => intervals.filter((each) => each.soc_kwh != null).map((each) => ({ x: ms(each.start) + STEP, y: each.soc_kwh }));

function forecastSets(story, name, label, colour) {
  const { forecast, earlier_forecast: earlier } = story;
  const ahead = (level) => (forecast ? regular(ms(forecast.issued_at), HOUR, forecast.hours.map((hour) => hour[name][forecast.quantiles.indexOf(level)])) : []);
  const before = (edge) => (earlier ? regular(earlier.start * 1000, HOUR, earlier[name][edge]).filter(({ x }) => !forecast || x < ms(forecast.issued_at)) : []);
  return [
    line(label, colour, measured(story, name)),
    line(`${label} forecast`, colour, ahead(0.5), { dashed: true }),
    ...band(`${label} range`, colour, [...before(0), ...ahead(0.1)], [...before(1), ...ahead(0.9)]),
  ];
}

function planned({ plan, state, now }) {
  if (!plan?.steps.length) return [];
  const ends = plan.steps.map((step) => ({ x: ms(step.start) + plan.step_minutes * MINUTE, y: step.soc_kwh }));
  return [{ x: now * 1000, y: state.soc_kwh }, ...ends.filter(({ x }) => x > now * 1000)];
}

function priceChart({ prices, ledger }, span) {
  const points = (name) => regular(prices.start * 1000, prices.step * 1000, prices[name]);
  const estimated = prices.estimated ? ", partly estimated" : "";
  return timeChart("Prices", `${ledger.currency}/kWh`, span, [
    line(`Import price${estimated}`, "mains", points("import"), { filled: true }),
    line(`Export price${estimated}`, "solar", points("export")),
  ], { size: "short", digits: 3 });
}
