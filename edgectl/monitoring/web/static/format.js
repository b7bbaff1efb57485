// Words and numbers for the page. Whatever a user or a device named goes in as text, never markup.

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function number(value, digits = 0) {
  if (value == null) return "–";
  const rounded = Number(value.toFixed(digits)) + 0;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return rounded.toLocaleString("en-US", options).replace("-", "−");
}

// Large values need no decimals, and small ones do.
export const amount = (value) => number(value, Math.abs(value) >= 10 || value === 0 ? 0 : 1);
export const money = (value) => number(value, Math.abs(value) >= 100 ? 0 : 2);

export function duration(seconds) {
  if (seconds == null) return "–";
  const size = Math.abs(seconds);
  if (size < 90) return `${number(seconds)} s`;
  if (size < 5400) return `${number(seconds / 60)} min`;
  return size < 172800 ? `${number(seconds / 3600, 1)} h` : `${number(seconds / 86400)} days`;
}

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const STYLES = {
  day: { weekday: "short" },
  clock: CLOCK,
  seconds: { ...CLOCK, second: "2-digit" },
  near: { weekday: "short", ...CLOCK },
  full: { weekday: "short", day: "numeric", month: "short", ...CLOCK, timeZoneName: "short" },
};

// Times are shown in the site's zone, wherever the browser is.
export const local = {
  zone: "UTC",
  formats: new Map(),
  use(zone) {
    if (zone === this.asked) return;
    this.asked = zone;
    this.formats.clear();
    try {
      this.zone = new Intl.DateTimeFormat("en-GB", { timeZone: zone }).resolvedOptions().timeZone;
    } catch {
      this.zone = "UTC";
    }
  },
  time(moment, style) {
    if (!this.formats.has(style)) {
      const options = { ...STYLES[style], timeZone: this.zone };
      this.formats.set(style, new Intl.DateTimeFormat("en-GB", options));
    }
    return this.formats.get(style).format(moment * 1000);
  },
};
