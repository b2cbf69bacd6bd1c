// All that is known of one flow.
import { deadlineSection } from "./deadline.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { badge, facts } from "./parts.js";
import { bar, ratePlot, rttPlot, swatch } from "./plot.js";
import { raceSection } from "./race.js";
import { pathOf, received, sent, traffic } from "./traffic.js";

function plots({ points }) {
  const series = [{ name: "down", field: "down", colour: "down", points }, { name: "up", field: "up", colour: "up", points }];
  return h("section",
    h("div.legend", series.map(({ name, colour }) => h("span", swatch(colour), name))),
    ratePlot(series), rttPlot([{ name: "RTT", colour: "down", points }]));
}

function subflowSection({ flow, subflows }) {
  const moved = (subflow) => received(subflow) + sent(subflow);
  const all = flow.subflows.reduce((sum, subflow) => sum + moved(subflow), 0);
  return h("section", { id: "subflows" },
    h("h3", "Subflows ", h("span.quiet", `scheduler ${flow.scheduler}`)),
    h("ul.lanes", flow.subflows.map((subflow) =>
      h("li", { key: pathOf(subflow) },
        h("div.spread",
          h("span", h("b", subflow.interface), ` ${subflow.local} → ${subflow.remote} `, subflow.backup && badge("backup")),
          h("span", format.rate(flow.ended ? null : subflows.get(pathOf(subflow))?.at(-1).rate))),
        bar({ to: moved(subflow) / all, kind: "down" }),
        h("div.quiet", `${format.percent(moved(subflow) / all)} of the bytes, RTT ${format.delay(subflow.rtt_ms)}, window ${format.bytes(subflow.window)}`)))));
}

const directions = (pair) => pair && `send ${pair.send || "none"}, receive ${pair.receive || "none"}`;

const caller = ({ owner, origin }) => ({
  Caller: `user ${owner.uid}, process ${owner.pid || "unknown"}, by ${origin}`,
  Program: owner.executable,
});

export const endBadge = ({ error, ended }) => (error ? badge("failed", "bad") : ended && badge("ended"));

const failure = (flow) => [h("p.bad", flow.error), flow.attempts.length > 0 && raceSection(flow), facts({ Dialled: format.clock(flow.opened), ...caller(flow) })];

const details = ({ flow }) =>
  facts({
    Path: `${flow.local} → ${flow.remote}${flow.interface && " on " + flow.interface}`,
    Controller: flow.controller === "none" ? "the kernel's" : [flow.controller, directions(flow.datapath)].filter(Boolean).join(": "),
    Group: flow.coupling && [h("bdi", flow.group), `, priority ${flow.priority || 1}: ${directions(flow.coupling)}`],
    Association: flow.association && `${format.count(flow.association.flows, "flow")}, ${flow.association.mapped ? "mapped" : "plain"}, path MTU ${flow.association.path_mtu || format.unknown}`,
    TLS: flow.tls && (flow.tls.alpn || "yes"),
    DSCP: flow.dscp > 0 && String(flow.dscp),
    Data: `${format.bytes(received(flow))} down, ${format.bytes(sent(flow))} up, ${format.count(Number(flow.retransmissions), "retransmission")}`,
    "Lowest RTT": format.delay(flow.min_rtt_ms),
    Opened: `${format.clock(flow.opened)}, for ${format.span((flow.ended ? Date.parse(flow.ended) : traffic.now) - Date.parse(flow.opened))}`,
    Ended: flow.ended && format.clock(flow.ended),
    "Not met": flow.unmet.length > 0 && flow.unmet.map((unmet) => h("div.warn", unmet)),
    ...caller(flow),
  });

export function flowDetail(track) {
  const { flow, listed } = track;
  return h("aside.card.detail", { id: "detail", "aria-label": "The selected flow" },
    h("h2", h("bdi", track.name), " ", !flow.error && [badge(flow.transport), " ", badge(flow.profile), " "], endBadge(flow)),
    !listed && h("p.note", "The daemon no longer lists this flow. This is how it was last seen."),
    flow.error ? failure(flow) : [
      flow.outlook && deadlineSection(flow),
      raceSection(flow),
      flow.subflows.length > 0 && subflowSection(track),
      track.points.length > 1 && !flow.ended && listed && plots(track),
      details(track),
    ]);
}
