import { effect, signal } from "@preact/signals";
import { api, get, me, Problem, request, send } from "../api/client";
import { isGuest, isGuestAccount } from "../api/share";
import type { BriefNode, Me, Server } from "../api/types";
import { sleep } from "../lib/throttle";
import { isDashboard } from "./catalog";
import { href, redirect, route } from "./route";

export const server = signal<Server | undefined>(undefined);
/** Why the page could not start, or why a sign-in link did not work. */
export const sessionProblem = signal<Problem | undefined>(undefined);

export async function signIn(proof: { jid: string; password: string } | { token: string } | { code: string }) {
  me.value = await send<Me>("POST", api("session"), proof);
  sessionProblem.value = undefined;
}

export async function signOut() {
  await request(api("session"), { method: "DELETE" });
  sessionProblem.value = undefined;
  me.value = null;
}

/** Finds out who is signed in, and from then on redeems sign-in links. */
export async function startSession() {
  let current: Me | null;
  for (;;) {
    try {
      server.value = await get<Server>(api("server"));
      current = await get<Me>(api("me"));
      if (isGuest) current = await admitGuest(current);
      break;
    } catch (error) {
      current = null;
      if (Problem.from(error).status === 401) break;
      sessionProblem.value = Problem.from(error);
      await sleep(2000);
    }
  }
  sessionProblem.value = undefined;
  me.value = current;
  if (isGuest) return;
  effect(() => {
    const { page, query } = route.value;
    if (page !== "sign-in") return;
    redirect("#/");
    if (query.code) signIn({ code: query.code }).catch((error) => (sessionProblem.value = Problem.from(error)));
  });
}

/** A link names no node, so that it outlasts a rename. Any other token is refused: it would sign its reader in unawares. */
async function admitGuest(guest: Me): Promise<Me | null> {
  const name = guest.token.subtree;
  if (!isGuestAccount(guest.jid) || !name) return null;
  const home = href(isDashboard(await get<BriefNode>(api("nodes", name))) ? "dashboards" : "nodes", name);
  effect(() => void (route.value.page === "shared" && redirect(home)));
  return guest;
}

export function publicUrl(): string {
  return (server.value?.public_url ?? location.origin).replace(/\/$/, "");
}
