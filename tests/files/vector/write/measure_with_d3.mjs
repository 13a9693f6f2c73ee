// Print what d3-geo makes of a TopoJSON file: each feature's area on the sphere, in steradians.

import { readFileSync } from "node:fs";
import { geoArea } from "d3-geo";
import { feature } from "topojson-client";

const topology = JSON.parse(readFileSync(process.argv[2], "utf8"));
const [object] = Object.values(topology.objects);
console.log(JSON.stringify(feature(topology, object).features.map(geoArea)));
