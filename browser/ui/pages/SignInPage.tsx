import { useEffect, useState } from "preact/hooks";
import { server, sessionProblem, signIn } from "../state/session";
import { Form, Input, text } from "../widgets/Form";
import { Alert } from "../widgets/layout";

export function SignInPage() {
  const { password_sign_in: passwords = false, sign_in_domain: domain } = server.value ?? {};
  const [withToken, setWithToken] = useState(!passwords);
  useEffect(() => void (document.title = "Sign in · ctxstore"), []);
  function submit(data: FormData) {
    sessionProblem.value = undefined;
    if (withToken) return signIn({ token: text(data, "token").trim() });
    const account = text(data, "jid").trim();
    return signIn({
      jid: account.includes("@") || !domain ? account : `${account}@${domain}`,
      password: text(data, "password"),
    });
  }
  return (
    <main class="sign-in">
      <div class="panel">
        <h1>
          <img src="icon.svg" alt="" /> Sign in to ctxstore
        </h1>
        <Alert problem={sessionProblem.value} />
        <Form key={withToken} submit="Sign in" action={submit}>
          {withToken ? (
            <Input
              label="Token"
              name="token"
              type="password"
              hint="On the store's machine, run: ctxstore token create you@example.org"
              required
              autofocus
            />
          ) : (
            <>
              <Input
                label="XMPP account"
                name="jid"
                placeholder={`you@${domain ?? "example.org"}`}
                autocomplete="username"
                required
                autofocus
              />
              <Input
                label="Password"
                name="password"
                type="password"
                autocomplete="current-password"
                hint="Checked by your XMPP server, and not kept."
                required
              />
            </>
          )}
        </Form>
        {passwords && (
          <button class="link" onClick={() => setWithToken(!withToken)}>
            {withToken ? "Use an XMPP account" : "Use a token"}
          </button>
        )}
      </div>
    </main>
  );
}
