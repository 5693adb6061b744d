// The page is written in UTC. This shows its times in the browser's own zone, unless the log named
// no zone: such times were only read as UTC, so they stay as the log has them.
const keepsLogTime = document.body.dataset.zone === "log";
const timeFormat = new Intl.DateTimeFormat("en-GB", {
  timeZone: keepsLogTime ? "UTC" : undefined,
  timeZoneName: "short",
  hourCycle: "h23",
  year: "numeric",
  ...Object.fromEntries(["month", "day", "hour", "minute", "second"].map((key) => [key, "2-digit"])),
});

function localTime(iso, form) {
  const parts = timeFormat.formatToParts(new Date(iso));
  const at = Object.fromEntries(parts.map((part) => [part.type, part.value]));
  const day = `${at.month}-${at.day}`;
  const minute = `${at.hour}:${at.minute}`;
  const clock = `${minute}:${at.second}${iso.slice(19, -1)}`;
  const zone = keepsLogTime ? "" : ` ${at.timeZoneName}`;
  return {
    full: `${at.year}-${day} ${clock}${zone}`,
    clock,
    minute,
    day: minute === "00:00" ? day : `${day} ${minute}`,
  }[form];
}

function showLocalTimes() {
  for (const element of document.querySelectorAll("[data-time]")) {
    element.textContent = localTime(element.dataset.time, element.dataset.form);
  }
  for (const element of document.querySelectorAll(".zone")) {
    element.textContent = keepsLogTime ? "as in the log" : timeFormat.resolvedOptions().timeZone;
  }
}

showLocalTimes();
