// How a transfer with a deadline is doing.
import { h } from "./dom.js";
import * as format from "./format.js";
import { badge } from "./parts.js";
import { bar } from "./plot.js";
import { received, sent, traffic } from "./traffic.js";

export function deadlineBadge({ deadline, outlook }) {
  if (Date.parse(deadline) < traffic.now) return badge("late", "bad");
  if (outlook.at_risk) return badge("at risk", "warn");
  if (!outlook.projected_finish) return badge("starting");
  // The daemon does not report a risk at first, since every transfer starts slowly.
  return Date.parse(outlook.projected_finish) > Date.parse(deadline) ? badge("behind") : badge("on time", "good");
}

const lane = (name, figure, ...parts) => h("li", h("div.spread", h("span", name), h("span", figure)), bar(...parts));

export function deadlineSection(flow) {
  const [opened, due, finish] = [flow.opened, flow.deadline, flow.ended ?? flow.outlook.projected_finish].map(Date.parse);
  const length = Math.max(due || 0, finish || 0, flow.ended ? 0 : traffic.now) - opened;
  const at = (time) => (time - opened) / length;
  const past = { to: at(flow.ended ? finish : traffic.now), kind: "down" };
  const margin = finish && due ? `, ${format.span(Math.abs(due - finish))} ${finish > due ? "late" : "early"}` : "";
  const done = Math.max(received(flow), sent(flow));
  return h("section", { id: "deadline" },
    h("h3", flow.group ? "The group's deadline " : "Deadline ", !flow.ended && deadlineBadge(flow)),
    h("ul.lanes",
      due > 0 && lane("Due", format.clock(due), { to: at(due), kind: "idle" }, past),
      lane(flow.ended ? "Ended" : "Projected finish", finish ? format.clock(finish) + margin : "not known yet", { to: at(finish), kind: finish > due ? "warn" : "good" }, past),
      flow.size > 0 && lane("Transferred", `${format.bytes(done)} of ${format.bytes(flow.size)}`, { to: done / flow.size, kind: "down" })),
    h("p.quiet", `Weight ${flow.outlook.weight.toFixed(2)} (0 gives way to all, 1 is an ordinary flow)`));
}
