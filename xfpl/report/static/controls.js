// The form above the map, which sets the season or day and the question.

import { roundDown } from "./colours.js";
import { byId, showText } from "./panel.js";
import { QuantileQuestion, ThresholdQuestion } from "./question.js";

// More seasons or days than this get a slider.
const MOST_BUTTONS = 6;
// Further out, the rounding of the page's parameters would show in the last digit.
const [LOWEST_PERCENT, HIGHEST_PERCENT] = [1, 99];

/** Calls `changed({ step, question })` now, and whenever the reader changes either. */
export function listenToControls({ steps, quantity, limits, usualThreshold }, changed) {
  const form = byId("controls");
  const [slider, field] = [byId("amount-slider"), byId("amount")];
  const notch = roundDown((limits[1] - limits[0]) / 40);
  const modes = {
    quantile: {
      Question: QuantileQuestion,
      name: "Level",
      unit: "%",
      amount: 50,
      slider: { min: LOWEST_PERCENT, max: HIGHEST_PERCENT, step: 1 },
      field: { min: LOWEST_PERCENT, max: HIGHEST_PERCENT },
    },
    above: {
      Question: ThresholdQuestion,
      name: "Threshold",
      unit: quantity.unit,
      amount: usualThreshold,
      slider: { min: notch * Math.floor(limits[0] / notch), max: limits[1], step: notch },
      field: { min: "", max: "" },
    },
  };
  let mode = modes.quantile;
  let step = 0;

  const showMode = () => {
    Object.assign(slider, mode.slider, { value: mode.amount });
    Object.assign(field, mode.field, { value: mode.amount });
    showText("amount-name", mode.name);
    showText("amount-unit", mode.unit);
  };
  const report = () => {
    showText("step-name", steps.names[step]);
    byId("step").setAttribute("aria-valuetext", steps.names[step]);
    changed({ step, question: new mode.Question(mode.amount, quantity, steps) });
  };

  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", ({ target }) => {
    if (target.name === "mode") {
      mode = modes[target.value];
      showMode();
    } else if (target !== slider && target !== field) {
      step = Number(target.value);
    } else if (target.value !== "" && (target === slider || field.validity.valid)) {
      mode.amount = Number(Number(target.value).toPrecision(12));
      (target === slider ? field : slider).value = mode.amount;
    }
    report();
  });
  // A number that was refused gives way to the one that the map shows.
  field.addEventListener("blur", showMode);

  // A browser may have kept the choices from before a reload.
  form.reset();
  showSteps(steps);
  showText("above-name", steps.areSeasons ? "Days above" : "Chance above");
  showMode();
  report();
}

function showSteps({ names }) {
  const hasButtons = names.length <= MOST_BUTTONS;
  byId("when").hidden = names.length === 1;
  byId("step-buttons").hidden = !hasButtons;
  byId("step-scale").hidden = hasButtons;
  Object.assign(byId("step"), { max: names.length - 1, value: 0 });
  if (hasButtons) byId("step-buttons").append(...names.map(makeStepButton));
}

function makeStepButton(name, step) {
  const label = document.createElement("label");
  const attributes = { type: "radio", name: "step", value: step, checked: step === 0 };
  label.append(
    Object.assign(document.createElement("input"), attributes),
    Object.assign(document.createElement("span"), { textContent: name }),
  );
  return label;
}
