/** What to enter in each kind of device. */

import { api } from "../api/client";
import { publicUrl } from "../state/session";

export interface Steps {
  advice: string;
  text?: string;
}

/** A device that calls the store, with a token of its own. */
export interface HttpRecipe {
  label: string;
  /** For its node, if that is new. */
  settings?: object;
  steps: (node: string, token: string) => Steps;
}

/** Devices whose messages the store takes from its broker. */
export interface MqttRecipe {
  label: string;
  /** The first level of their topics. */
  prefix: string;
  /** For the collection of those topics, if that is new. */
  settings?: object;
  steps: (prefix: string) => Steps;
}

/** Leaves nothing that ends a shell's single quotes. */
const address = (path: string) => `${publicUrl()}${path}`.replaceAll("'", "%27");
/** A JSON string is one in TOML and YAML too. */
const quoted = JSON.stringify;

function hostAndPort(): [string, string, boolean] {
  const { hostname, port, protocol } = new URL(publicUrl());
  const secure = protocol === "https:";
  return [hostname, port || (secure ? "443" : "80"), secure];
}

export const HTTP_RECIPES: Record<string, HttpRecipe> = {
  url: {
    label: "Anything that can call a URL",
    steps: (node, token) => ({
      advice: "Have it call this URL, with its own fields in place of temp.",
      text: `curl '${address(api("ingest", node, { token, temp: 21.5 }))}'`,
    }),
  },
  json: {
    label: "A script that posts JSON",
    steps: (node, token) => ({
      advice: "Post JSON or a bare value, with the token as the password.",
      text: `curl -u 'device:${token}' -d '{"temp": 21.5}' '${address(api("items", node))}'`,
    }),
  },
  hass: {
    label: "Home Assistant",
    steps(node, token) {
      const [host, port, secure] = hostAndPort();
      const settings = {
        host: quoted(host),
        port,
        ssl: secure,
        database: quoted(node),
        username: "any",
        password: token,
      };
      const lines = Object.entries(settings).map(([key, value]) => `  ${key}: ${value}`);
      return {
        advice: "Add this to configuration.yaml, and restart Home Assistant.",
        text: ["influxdb:", ...lines].join("\n"),
      };
    },
  },
  telegraf: {
    label: "Telegraf",
    steps: (node, token) => ({
      advice: "Add this to telegraf.conf, and restart Telegraf.",
      text: [
        "[[outputs.influxdb_v2]]",
        `  urls = [${quoted(publicUrl())}]`,
        `  token = ${quoted(token)}`,
        '  organization = "any"',
        `  bucket = ${quoted(node)}`,
      ].join("\n"),
    }),
  },
  ecowitt: {
    label: "An Ecowitt weather station",
    settings: { content_type: "application/json", time_field: "dateutc", timezone: "UTC" },
    steps(node, token) {
      const [host, port] = hostAndPort();
      return {
        advice: `In its weather services, choose Customized and the protocol Ecowitt. Enter the host ${host}, the port ${port} and this path.`,
        text: api("ingest", node, { token }),
      };
    },
  },
};

export const MQTT_RECIPES: Record<string, MqttRecipe> = {
  zigbee: {
    label: "Zigbee2MQTT",
    prefix: "zigbee2mqtt",
    steps: () => ({
      advice:
        "It must use the store's broker. To lose nothing while the store restarts, add this to its configuration.yaml.",
      text: "device_options:\n  qos: 1",
    }),
  },
  tasmota: {
    label: "Tasmota",
    prefix: "tele",
    settings: { time_field: "Time", timezone: "UTC" },
    steps: () => ({
      advice: "Enter this in the device's console, with your broker's host in place of BROKER.",
      text: "Backlog MqttHost BROKER; MqttPort 1883; TelePeriod 60; Timezone 0",
    }),
  },
  esphome: {
    label: "ESPHome",
    prefix: "porch",
    steps: (prefix) => ({
      advice: "Add this to its configuration, with your broker's host in place of BROKER.",
      text: `mqtt:\n  broker: BROKER\n  topic_prefix: ${quoted(prefix)}`,
    }),
  },
  shelly: {
    label: "Shelly",
    prefix: "shelly-boiler",
    settings: { time_field: "params.ts" },
    steps: (prefix) => ({
      advice: `In its MQTT settings, enter your broker and the prefix ${prefix}, and switch on status updates.`,
    }),
  },
  owntracks: {
    label: "OwnTracks",
    prefix: "owntracks",
    settings: { time_field: "tst", private: true },
    steps: () => ({
      advice: "In the app, choose the mode MQTT and enter your broker. A new collection of positions is private.",
    }),
  },
};
