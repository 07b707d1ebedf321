import { api } from "../api/client";
import type { Me } from "../api/types";
import { useGet } from "../state/useGet";

/** Trouble with the store itself, such as a disk that is filling up. */
export function StoreWarnings() {
  const warnings = useGet<Me>(api("me"), { poll: true, cooldownMs: 30_000 }).data?.warnings;
  return warnings ? (
    <p class="offline" role="alert">
      {warnings.join(" ")}
    </p>
  ) : null;
}
