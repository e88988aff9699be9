// After Back, the form must show the query of the results below it, and not the one typed since.
"use strict";

addEventListener("pageshow", (event) => {
  if (event.persisted) document.querySelector("form[role=search]").reset();
});
