import "leaflet/dist/leaflet.css";
import "./styles/base.css";
import "./styles/controls.css";
import "./styles/shell.css";
import "./styles/tree.css";
import "./styles/data.css";
import "./styles/tables.css";
import "./styles/cards.css";
import "./styles/charts.css";
import "./styles/maps.css";
import "./styles/dashboards.css";
import "./styles/tasks.css";

import { render } from "preact";
import { App } from "./App";

// A file dropped beside its target would make the browser leave the page.
for (const type of ["dragover", "drop"] as const) {
  addEventListener(type, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

render(<App />, document.getElementById("app") ?? document.body);
