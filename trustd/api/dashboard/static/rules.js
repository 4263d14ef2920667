// The operator's allows and blocks.

import { askAgain } from "./ask.js";
import { byId, html, onClick, show } from "./dom.js";
import { subjectLink } from "./names.js";
import { chip, clock, empty, failure, table } from "./parts.js";
import { PATIENCE_MS, call, get } from "./session.js";

const MAX_RULES_SHOWN = 200;

const form = byId("rule-form");

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const { target, action, reason, lasts } = Object.fromEntries(new FormData(form));
  change(async () => {
    // The daemon's clock decides when a rule ends, and this device's may differ.
    const expires = lasts ? (await get("/v1/status")).time + Number(lasts) : null;
    const body = { target, action, reason, expires };
    const rule = await call("POST", "/v1/rules", { body, patience: PATIENCE_MS });
    form.reset();
    return `${action === "allow" ? "Allowed" : "Blocked"} ${rule.target}.`;
  });
});

onClick("lift", (target) =>
  change(async () => {
    await call("DELETE", "/v1/rules", { query: { target }, patience: PATIENCE_MS });
    return `Lifted the rule on ${target}.`;
  }),
);

onClick("decide", (target, button) => {
  form.elements.target.value = target;
  form.elements.action.value = button.value;
  form.elements.reason.focus();
});

async function change(act) {
  try {
    show("rule-outcome", await act());
    askAgain();
    await refreshRules();
  } catch (error) {
    show("rule-outcome", failure(error));
  }
}

export async function refreshRules() {
  const { rules } = await get("/v1/rules");
  if (!rules.length) return show("rule-list", empty("No rules: the evidence decides everything."));
  const row = ({ target, action, reason, expires }) => [
    subjectLink(target),
    chip(action, action === "allow" ? "good" : "bad"),
    reason || "–",
    expires ? clock(expires) : "lifted by hand",
    html("button", { type: "button", "data-lift": target, "aria-label": `Lift the rule on ${target}` }, "Lift"),
  ];
  const newest = rules.sort((one, other) => other.created - one.created).slice(0, MAX_RULES_SHOWN);
  const hidden = rules.length - newest.length;
  show(
    "rule-list",
    table(["Target", "Rule", "Reason", "Until", "Undo"], newest.map(row)),
    hidden > 0 && html("p", { class: "note" }, `And ${hidden} older ones, which “trustd rules list” shows.`),
  );
}
