import { useEffect } from "preact/hooks";
import { me } from "./api/client";
import { SignInPage } from "./pages/SignInPage";
import { Shell } from "./Shell";
import { sessionProblem, startSession } from "./state/session";
import { Alert } from "./widgets/layout";

export function App() {
  useEffect(() => void startSession(), []);
  if (me.value === undefined) {
    return (
      <main class="sign-in">
        <Alert problem={sessionProblem.value} />
      </main>
    );
  }
  // The key makes a new session start from nothing.
  return me.value ? <Shell key={me.value.token.id} jid={me.value.jid} /> : <SignInPage />;
}
