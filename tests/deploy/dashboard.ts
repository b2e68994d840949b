// A dashboard as JSON, by Grafana's own types. The schema leaves a panel's options open, so each panel type
// in use is tied to its plugin's here, and any other type is refused.
import type * as schema from "@grafana/schema";
import type * as map from "@grafana/schema/dist/types/raw/composable/geomap/panelcfg/x/GeomapPanelCfg_types.gen";
import type * as stat from "@grafana/schema/dist/types/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as timeline from "@grafana/schema/dist/types/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/types/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as series from "@grafana/schema/dist/types/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

// An enum's member is written as its value, and Grafana fills in the keys that are left out.
type Json<T> = unknown extends T ? T
  : T extends string ? `${T}`
  : T extends number ? number
  : T extends (infer Item)[] ? Json<Item>[]
  : T extends object ? { [Key in keyof T]?: Json<T[Key]> }
  : T;

type Target = { refId: string; expr: string; legendFormat: string; instant?: boolean; format?: "table" };

type Panel<Type, Options, Custom> = Json<Omit<schema.Panel, "type" | "options" | "fieldConfig" | "targets">> & {
  type: Type;
  targets: Target[];
  options: Json<Options>;
  fieldConfig: {
    defaults: Json<Omit<schema.FieldConfig, "custom"> & { custom: Custom }>;
    overrides: Json<schema.FieldConfigSource["overrides"]>;
  };
};

// The schema leaves out what the Prometheus data source adds to an annotation.
type Annotation = Json<Omit<schema.AnnotationQuery, "target">> & {
  target: { refId: string; expr: string };
  titleFormat: string;
  textFormat: string;
  tagKeys: string;
};

export type Dashboard = Json<Omit<schema.Dashboard, "panels" | "annotations">> & {
  annotations: { list: Annotation[] };
  panels: (
    | Panel<"geomap", map.Options, never>
    | Panel<"stat", stat.Options, never>
    | Panel<"state-timeline", timeline.Options, timeline.FieldConfig>
    | Panel<"table", table.Options, table.FieldConfig>
    | Panel<"timeseries", series.Options, series.FieldConfig>
  )[];
};
