/** A shared link has its secret in the URL's fragment, which browsers send to no server. */

const read = () => new URLSearchParams(location.hash.replace(/^[^?]*/, "")).get("share") || null;

/** It is fixed for the life of the page, so that a guest and whoever is signed in never see each other's data. */
export const shareSecret = read();

/** Whether the page shows a shared link. It then neither sends nor changes the cookie of a sign-in. */
export const isGuest = shareSecret !== null;

export const isGuestAccount = (jid: string): boolean => jid.endsWith("@guest.invalid");

addEventListener("hashchange", (event) => {
  if (read() === shareSecret) return;
  // No view may open, or rewrite the URL, under the identity that is leaving.
  event.stopImmediatePropagation();
  location.reload();
});
