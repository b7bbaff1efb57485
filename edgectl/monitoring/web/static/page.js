// Asks the daemon for its view every two seconds and shows it, or says that no answer came.

import { Chart, points, steps } from "./charts.js";
import { amount, duration, element, local, money, number } from "./format.js";

const POLL_MS = 2000;
const PATIENCE_MS = 5000;
const BAND_SLACK_C = 0.05;
const MODES = {
  optimising: ["Optimising", "good"],
  degraded: ["Degraded", "warn", "Some assets are left at their baselines; the others are optimised."],
  fallback: ["Fallback", "bad", "Rooms are at their setpoints, jobs run, no work is capped, solar is unlimited and batteries are idle."],
};

const byId = (id) => document.getElementById(id);
const fill = (id, children) => byId(id).replaceChildren(...children);
const words = (kind) => kind.charAt(0).toUpperCase() + kind.slice(1).replaceAll("_", " ");

function pill(id, text, tone) {
  Object.assign(byId(id), { className: `pill ${tone}`, hidden: false });
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function figures(id, entries) {
  const figure = ([label, value, unit]) =>
    element("div", "", element("dt", "", label), element("dd", "", value, element("small", "", unit)));
  fill(id, entries.filter(Boolean).map(figure));
}

function bar(tone, ...shares) {
  const parts = shares.map((share) => {
    const part = element("i");
    part.style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
    return part;
  });
  return element("div", `bar ${tone}`, ...parts);
}

// A chart is made again only when what it is asked to draw changes.
const charts = new Map();
function chart(parent, options) {
  const key = JSON.stringify(options);
  if (charts.get(parent)?.key !== key) {
    charts.get(parent)?.chart.destroy();
    charts.set(parent, { key, chart: new Chart(parent, options) });
  }
  return charts.get(parent).chart;
}

const firstMoment = (view) => Math.min(view.past.start[0] ?? Infinity, view.time - 6 * view.slot_seconds);
const pastSpan = (view) => [firstMoment(view), view.time];

function showStatus(view) {
  const [name, tone, meaning] = view.ticking ? MODES[view.mode] : ["Not ticking", "bad"];
  document.title = `${name} · ${view.site} · edgectl`;
  byId("site").textContent = view.site;
  byId("clock").textContent = `edgectl · ${view.policy} policy · ${local.time(view.time, "full")}`;
  pill("mode", view.shadow ? `Shadow · ${name}` : name, view.shadow && tone === "good" ? "shadow" : tone);
  const count = view.alarm_count;
  pill("alarm-count", count ? `${number(count)} alarm${count > 1 ? "s" : ""}` : "No alarms", count ? "bad" : "");
  const notices = [
    !view.ticking && ["bad", "Ticks are not completing.", "Devices return to their own control as their setpoints expire."],
    !view.connected && ["bad", "No connection to the broker.", "No reading comes in and no setpoint goes out."],
    view.shadow && ["shadow", "Shadow mode.", "No setpoint is sent. Decisions and the saving show what control would have done."],
    meaning && [tone, `${name}.`, meaning],
    view.paused.length && ["warn", "Paused by an operator:", view.paused.join(", ")],
    view.history_problem && ["warn", "The history cannot be shown:", view.history_problem],
  ];
  fill("notices", notices.filter(Boolean).map(([tone, lead, text]) =>
    element("p", `notice ${tone}`, element("strong", "", lead), " ", text)));
  const alarms = view.alarms.map(({ kind, subject, message }) =>
    element("li", "bad", element("strong", "", `${words(kind)} · ${subject}`), " ", message));
  if (count > alarms.length) alarms.push(element("li", "bad", `and ${number(count - alarms.length)} more`));
  fill("alarms", alarms);
}

function showMarket(view) {
  const { past, ahead, decision, shadow } = view;
  const perMwh = `${view.currency}/MWh`;
  figures("market-figures", [
    ["Price now", number(view.price_per_mwh, 2), perMwh],
    ["Meter", amount(view.grid_kw), "kW"],
    [shadow ? "Would buy" : "Decided", amount(decision?.purchase_kw), "kW"],
    ["With no control", amount(decision?.baseline_purchase_kw), "kW"],
    view.solar_kw != null && ["Solar", amount(view.solar_kw), "kW"],
  ]);
  const span = [firstMoment(view), Math.max(view.time, past.end.at(-1) ?? 0, ahead.end.at(-1) ?? 0)];
  const both = { start: [...past.start, ...ahead.start], end: [...past.end, ...ahead.end] };
  const price = { colour: "price", stepped: true, digits: 2 };
  chart(byId("price-chart"), {
    height: 135, group: "market", fromZero: true,
    lines: [{ ...price, label: `Price, ${perMwh}`, filled: true }, { ...price, label: "Forecast", dashed: true }],
  }).draw(steps([
    { ...both, values: [...past.price_per_mwh, ...ahead.price_per_mwh] },
    { ...ahead, values: ahead.forecast_per_mwh },
  ]), span, view.time);
  const metered = past.metered_kw.map((kw, slot) => kw ?? past.purchase_kw[slot]);
  chart(byId("purchase-chart"), {
    height: 160, group: "market", fromZero: true,
    lines: [
      { label: shadow ? "Would have bought, kW" : "Purchase, kW", colour: "power", stepped: true, filled: true },
      { label: "Planned", colour: "power", stepped: true, dashed: true },
      { label: shadow ? "Metered" : "With no control, modelled", colour: "baseline", stepped: true },
    ],
  }).draw(steps([
    { ...past, values: shadow ? past.purchase_kw : metered },
    { ...ahead, values: ahead.purchase_kw },
    { ...past, values: shadow ? past.metered_kw : past.baseline_kw },
  ]), span, view.time);
}

function showBattery(view) {
  const { past, decision } = view;
  const charge = decision?.net_charge_kwh;
  const doing = charge > 0 ? "Charging" : charge < 0 ? "Discharging" : "Change";
  figures("battery-figures", [
    ["Stored", amount(decision?.stored_kwh), "kWh"],
    [`${doing} this slot`, amount(charge == null ? null : Math.abs(charge)), "kWh"],
    ["Queue Q(t)", amount(decision?.queue_kwh), "kWh"],
  ]);
  chart(byId("battery-chart"), {
    height: 190,
    lines: [
      { label: "Stored, kWh", colour: "stored" },
      { label: "Its bounds", colour: "stored", edge: true },
      { colour: "stored", edge: true },
    ],
  }).draw(points(past, past.stored_kwh, past.max_kwh, past.min_kwh), pastSpan(view));
  fill("batteries", view.batteries.map(({ name, stored_kwh, power_kw, capacity_kwh, reserve_kwh }) => {
    const flow = power_kw ? `${power_kw > 0 ? "charging" : "giving"} ${amount(Math.abs(power_kw))} kW` : "idle";
    const level = `${amount(stored_kwh)} of ${amount(capacity_kwh)} kWh · reserve ${amount(reserve_kwh)} · ${flow}`;
    return element("div", "battery", element("h3", "", name),
      element("small", "", stored_kwh == null ? "no reading" : level),
      bar("", stored_kwh / capacity_kwh, Math.min(reserve_kwh, stored_kwh) / capacity_kwh));
  }));
  const reasons = decision?.reasons ?? ["No decision for this slot yet."];
  fill("reasons", reasons.map((reason) => element("li", "", reason)));
}

function showSheddable({ sheddable }) {
  byId("sheddable-card").hidden = !sheddable.length;
  figures("sheddable", sheddable.map(({ hours, kw }) =>
    [hours < 1 ? `For ${60 * hours} min` : `For ${hours} h`, amount(kw), "kW"]));
}

function roomCards(count) {
  const cards = byId("rooms").children;
  while (cards.length < count) {
    const head = element("div", "room-head", element("h3"), element("b"));
    byId("rooms").append(element("div", "room", head, element("small"), element("div")));
  }
  return [...cards].map((card, index) => Object.assign(card, { hidden: index >= count }));
}

function showRoom(view, room, card) {
  const { temperature_c: now, low_c, high_c } = room;
  const [head, detail, plot] = card.children;
  const outside = now != null && (now < low_c - BAND_SLACK_C || now > high_c + BAND_SLACK_C);
  head.firstChild.textContent = room.name;
  head.lastChild.textContent = now == null ? "no reading" : `${number(now, 1)} °C`;
  head.lastChild.className = outside ? "bad" : now == null ? "warn" : "";
  detail.textContent = [
    `${outside ? "outside " : ""}${number(low_c, 1)} to ${number(high_c, 1)} °C`,
    room.power_kw != null && `cooling ${amount(room.power_kw)} kW`,
    room.target_c != null && `${view.shadow ? "would aim for" : "aiming for"} ${number(room.target_c, 1)}`,
  ].filter(Boolean).join(" · ");
  const [starts, past] = points(view.past, room.past_c);
  const times = [...starts, view.time];
  const edge = { colour: "stored", edge: true };
  const read = [...past, view.shadow ? null : now];
  chart(plot, { height: 110, axisWidth: 32, lines: [{ colour: "power", dashed: view.shadow }, edge, edge] })
    .draw([times, read, times.map(() => high_c), times.map(() => low_c)], pastSpan(view));
}

function showRooms(view) {
  const { rooms, room_count } = view;
  byId("rooms-card").hidden = !room_count;
  byId("rooms-note").textContent = [
    rooms.length < room_count && `the ${rooms.length} of ${number(room_count)} with the least margin`,
    view.shadow && "figures are measured; lines are modelled, as if under control",
  ].filter(Boolean).join(" · ");
  const cards = roomCards(rooms.length);
  rooms.forEach((room, index) => showRoom(view, room, cards[index]));
}

function groupCard(view, group) {
  const { power_kw, uncapped_kw, limit_kw, nodes, threshold_per_mwh } = group;
  const read = power_kw != null;
  const capped = limit_kw != null;
  const heading = element("h3", "", group.name);
  if (nodes != null) heading.append(" ", element("small", "", `${number(nodes)} node${nodes === 1 ? "" : "s"} heard`));
  const power = element("b", read ? "" : "warn", read ? `${amount(power_kw)} kW` : "no reading");
  const cap = `${view.shadow ? "would be capped" : "capped"} at ${amount(limit_kw)} of ${amount(uncapped_kw)} kW`;
  const detail = [
    capped ? cap : "not capped",
    group.lost_per_hour > 0 && `${number(100 * group.speed)}% speed`,
    group.lost_per_hour > 0 && `losing ${money(group.lost_per_hour)} ${view.currency} of work an hour`,
    threshold_per_mwh != null && `a cap pays above ${number(threshold_per_mwh)} ${view.currency}/MWh`,
  ].filter(Boolean).join(" · ");
  const share = uncapped_kw ? power_kw / uncapped_kw : 0;
  return element("div", "group",
    element("div", "room-head", heading, power),
    bar(capped ? "warn" : "", capped || !read ? share : 1),
    element("small", "", detail));
}

function showGroups(view) {
  const { groups, group_count } = view;
  byId("groups-card").hidden = !group_count;
  byId("groups-note").textContent = groups.length < group_count ?
    `${groups.length} of ${number(group_count)} groups, the capped first` : "";
  fill("groups", groups.map((group) => groupCard(view, group)));
}

function showJobs({ jobs }) {
  byId("jobs-card").hidden = !jobs;
  if (!jobs) return;
  byId("jobs-note").textContent = jobs.count == null ? "no reading" :
    `${number(jobs.count)} unfinished · ${number(jobs.running)} running at ${amount(jobs.power_kw)} kW · least slack first`;
  const longest = Math.max(6 * 3600, ...jobs.tightest.map((job) => job.slack_seconds));
  fill("jobs", jobs.tightest.map((job) => {
    const name = element("td", "", job.id, element("small", "", job.interruptible ? "" : " runs whole"));
    name.title = job.id;
    return element("tr", "", name,
      job.power_kw > 0 ? element("td", "", `${amount(job.power_kw)} kW`) : element("td", "waiting", "waiting"),
      element("td", "optional", `${amount(job.remaining_kwh)} kWh`),
      element("td", "optional", local.time(job.deadline, "near")),
      element("td", "", bar(job.slack_seconds < 1800 ? "warn" : "", job.slack_seconds / longest)),
      element("td", job.slack_seconds < -1 ? "bad" : "", duration(job.slack_seconds)));
  }));
}

function checkRows(check) {
  const tone = check.alarming ? "bad" : check.doubt ? "warn" : "";
  const evidence = check.alarm_share ? [bar(tone, check.alarm_share)] : [];
  const row = element("tr", tone,
    element("td", "", check.subject, " ", element("small", "", check.quantity)),
    element("td", "measured", check.measured),
    element("td", "", check.expected),
    element("td", "", element("small", "", check.evidence), ...evidence));
  if (!check.doubt) return [row];
  const reason = Object.assign(element("td", "", check.doubt), { colSpan: 4 });
  return [row, element("tr", `doubt ${tone}`, reason)];
}

function showChecks({ checks }) {
  const { count, doubted, rows } = checks;
  byId("checks-card").hidden = !count;
  byId("checks-note").textContent = [
    `${doubted ? number(doubted) : "none"} of ${number(count)} doubted`,
    rows.length < count && `the ${rows.length} of most concern`,
  ].filter(Boolean).join(" · ");
  fill("checks", rows.flatMap(checkRows));
}

function showSaving(view) {
  const { past, currency } = view;
  const saved = (label, { cost, baseline_cost }) => {
    const share = baseline_cost > 0 ? ` · ${number(100 * (1 - cost / baseline_cost), 1)}%` : "";
    return [label, money(baseline_cost - cost), currency + share];
  };
  byId("saving-title").textContent = view.shadow ? "Would have saved" : "Saving";
  figures("saving-figures", [
    saved("Today", view.today),
    saved("In all", view.overall),
    ["Cost today", money(view.today.cost), currency],
  ]);
  const { causes, saving } = view.overall;
  byId("saving-table").hidden = !causes.length;
  fill("saving-causes", [...causes, saving].map(({ label, amount, low, high }) =>
    element("tr", "",
      element("td", "", label),
      element("td", "", money(amount)),
      element("td", "", `${money(low)} to ${money(high)}`))));
  let sum = 0;
  const sums = [0, ...past.saving.map((saving) => (sum += saving ?? 0))];
  const span = [firstMoment(view), Math.max(past.end.at(-1) ?? 0, view.time)];
  chart(byId("saving-chart"), {
    height: 210, fromZero: true,
    lines: [{ label: `Sum over this chart, ${currency}`, colour: "good", filled: true, digits: 2 }],
  }).draw([[past.start[0] ?? view.time, ...past.end], sums], span);
}

let answered = null;

function showLost() {
  const since = answered ? `Its last answer came ${duration((Date.now() - answered) / 1000)} ago, so what is shown is old.` : "";
  fill("lost", [element("strong", "", "Lost the daemon."), ` ${since} Still trying.`]);
  pill("mode", "Unknown", "bad");
  byId("alarm-count").hidden = true;
  document.title = "Lost the daemon · edgectl";
}

async function ask() {
  try {
    const response = await fetch("view.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  const view = await ask();
  setTimeout(refresh, POLL_MS);
  const main = document.querySelector("main");
  byId("lost").hidden = Boolean(view);
  main.classList.toggle("stale", !view);
  if (!view) return showLost();
  answered = Date.now();
  main.hidden = false;
  local.use(view.timezone);
  const parts = [showStatus, showMarket, showBattery, showSheddable, showRooms, showGroups, showJobs, showSaving, showChecks];
  for (const show of parts) show(view);
}

refresh();
