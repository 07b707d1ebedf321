import { useEffect } from "preact/hooks";
import { me } from "./api/client";
import { isGuest } from "./api/share";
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
  if (isGuest && !me.value) {
    return (
      <main class="sign-in">
        <div class="panel">
          <h1>This link does not work</h1>
          <p>It has expired or been revoked. Ask whoever sent it for a new one.</p>
        </div>
      </main>
    );
  }
  // The key makes a new session start from nothing.
  return me.value ? <Shell key={me.value.token.id} jid={me.value.jid} /> : <SignInPage />;
}
