// Each template holds one epoch's elements, which take the place of those with the same id.
const [slider, previous, play, next] = ["epoch", "previous", "play", "next"].map((id) =>
  document.getElementById(id),
);
const epochs = document.querySelectorAll("template");
let timer = null;

function show(place) {
  slider.value = place;
  for (const part of [...epochs[slider.value].content.cloneNode(true).children]) {
    document.getElementById(part.id).replaceWith(part);
  }
  showLocalTimes();
  if (slider.value === slider.max) pause();
}

function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

const step = (by) => show(slider.valueAsNumber + by);
slider.oninput = () => step(0);
previous.onclick = () => step(-1);
next.onclick = () => step(1);
play.onclick = () => {
  if (timer) return pause();
  if (slider.value === slider.max) show(0);
  timer = setInterval(step, 150, 1);
  play.textContent = "Pause";
};
