import { href, route } from "../state/route";
import { Icon } from "../widgets/Icon";
import { Badge } from "../widgets/layout";
import { firing } from "./firing";

/** The way to the alerts, with the number that fire. */
export function Bell() {
  const count = firing.value.data?.length ?? 0;
  return (
    <a class="bell" href={href("alerts")} title="Alerts" aria-current={route.value.page === "alerts" && "page"}>
      <Icon name="bell" />
      <span class="visually-hidden">Alerts</span>{" "}
      {count > 0 && (
        <Badge tone="bad">
          {count}
          <span class="visually-hidden"> firing</span>
        </Badge>
      )}
    </a>
  );
}
