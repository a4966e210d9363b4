// The form above the map, which sets the season or day. The subject reads the rest of it.

import { byId, make, showText } from "./text.js";

// More seasons or days than this get a slider.
const MOST_BUTTONS = 6;

export function makeChoice(name, textContent, value, checked) {
  const input = make("input", { type: "radio", name, value, defaultChecked: checked });
  return make("label", {}, input, make("span", { textContent }));
}

/** Calls `changed(question)` whenever the reader changes it. Returns a function that does so too. */
export function listenToControls({ names }, subject, changed) {
  const [form, slider] = [byId("controls"), byId("step")];
  const hasButtons = names.length <= MOST_BUTTONS;
  byId("when").hidden = names.length === 1;
  byId("step-buttons").hidden = !hasButtons;
  byId("step-scale").hidden = hasButtons;
  slider.max = names.length - 1;
  if (hasButtons) {
    slider.disabled = true;
    byId("step-buttons").append(...names.map((name, at) => makeChoice("step", name, at, at === 0)));
  }

  const report = (control) => {
    const step = Number(new FormData(form).get("step"));
    showText("step-name", names[step]);
    slider.setAttribute("aria-valuetext", names[step]);
    changed(subject.readQuestion(form, step, control));
  };
  // A narrow slider has fewer pixels than the year has days.
  for (const [id, shift] of Object.entries({ "step-back": -1, "step-on": 1 })) {
    byId(id).addEventListener("click", () => {
      slider.value = (Number(slider.value) + shift + names.length) % names.length;
      report(slider);
    });
  }
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", ({ target }) => report(target));
  return report;
}
