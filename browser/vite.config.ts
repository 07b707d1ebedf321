import { defineConfig } from "vite";

// The store behind `npm run dev`.
const proxy = { "/api/v1": process.env.CTXSTORE_URL ?? "http://127.0.0.1:8060" };

export default defineConfig({
  root: "ui",
  // The store may be reached under a path.
  base: "./",
  build: {
    outDir: "../dist",
    emptyOutDir: true,
    modulePreload: { polyfill: false },
    license: { fileName: "licenses.txt" },
  },
  server: { proxy },
});
