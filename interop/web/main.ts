// One process, so that the tests share a browser.

import "./api.test.js";
import "./authority.test.js";
import "./borders.test.js";
import "./certificates.test.js";
import "./lanes.test.js";
import "./leaving.test.js";
import "./package.test.js";
import "./precision.test.js";
