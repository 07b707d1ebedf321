import js from "@eslint/js";
import hooks from "eslint-plugin-react-hooks";
import globals from "globals";
import ts from "typescript-eslint";

const markupSink = "/^(innerHTML|outerHTML|insertAdjacentHTML|dangerouslySetInnerHTML)$/";

export default [
  { ignores: ["dist"] },
  js.configs.recommended,
  ...ts.configs.strict,
  {
    files: ["ui/**/*.{ts,tsx}"],
    plugins: { hooks },
    rules: {
      "hooks/rules-of-hooks": "error",
      "hooks/exhaustive-deps": "error",
      "no-restricted-syntax": [
        "error",
        { selector: `:matches(Identifier, JSXIdentifier)[name=${markupSink}]`, message: "Users' text stays text." },
      ],
    },
  },
  {
    files: ["tests/**", "bench/**", "*.config.*"],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
];
