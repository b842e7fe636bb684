// The explorer's page. Users' text reaches it only as text nodes, never as HTML.

const FOLLOW_SECONDS = 5;
const RESIZE_MILLISECONDS = 200;
const FORMATS = ["pdf", "svg", "png", "csv"];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function button(text, onclick) {
  return element("button", { onclick }, text);
}

// A menu stays in place while its key does, so that the keyboard's focus stays in it.
function showMenus(place, menus, pick) {
  const keys = menus.map((menu) => menu.key);
  for (const field of [...place.children]) {
    if (!keys.includes(field.lastChild.name)) field.remove();
  }
  menus.forEach(({ key, label, options, value }, at) => {
    let field = [...place.children].find((each) => each.lastChild.name === key);
    field ??= element(
      "div",
      {},
      element("label", { htmlFor: `menu-${key}` }, label),
      element("select", {
        id: `menu-${key}`,
        name: key,
        onchange: (event) => pick(key, event.target.value),
      }),
    );
    if (place.children[at] !== field) place.insertBefore(field, place.children[at] ?? null);
    const select = field.lastChild;
    if (select.dataset.options !== JSON.stringify(options)) {
      select.dataset.options = JSON.stringify(options);
      select.replaceChildren(...options.map(([each, name]) => new Option(name, each)));
    }
    select.value = value;
  });
}

// Resolves once the figure is painted, to a function that removes it.
async function showFigure(place, { item, height }) {
  const target = element("div", { className: "figure" });
  place.style.setProperty("--figure-height", `${height}px`);
  place.append(target);
  const [view] = (await Bokeh.embed.embed_item(item, target)).roots;
  const owner = view.model.document;
  if (!owner.is_idle) await new Promise((resolve) => owner.idle.connect(resolve));
  return () => {
    owner.clear();
    Bokeh.documents.splice(Bokeh.documents.indexOf(owner), 1);
  };
}

function save({ name, base64 }) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function render({ model }) {
  let choices = Object.fromEntries(new URLSearchParams(location.search));
  const picks = []; // made since `choices`, and not yet sent
  const downloads = [];
  let isStale = false;
  let mustReread = false;
  let isBusy = false;
  let drawnWidth = 0;
  let removeFigure = null;

  const heading = element("h1");
  const source = element("span", { className: "source" });
  const menus = element("div", { className: "menus" });
  const stage = element("div", { className: "stage" });
  const headline = element("h2");
  const caption = element("p", { className: "caption" });
  const message = element("p", { role: "status" });
  const command = element("code");
  const copy = button("Copy command", () => navigator.clipboard.writeText(command.textContent));
  const follow = element("input", { type: "checkbox" });
  const switches = ["figure", "table"].map((show) =>
    Object.assign(button(`As a ${show}`, () => pick("show", show)), { value: show }),
  );
  const savers = FORMATS.map((format) =>
    button(`Download ${format.toUpperCase()}`, () => {
      downloads.push(format);
      work();
    }),
  );
  const tools = element(
    "div",
    { className: "tools" },
    element("span", {}, ...switches),
    element("span", {}, ...savers),
    element(
      "span",
      {},
      button("Refresh", refresh),
      element("label", {}, follow, `refresh every ${FOLLOW_SECONDS} s`),
    ),
  );
  const footer = element("footer", {}, command, copy);
  const page = element(
    "div",
    { className: "page", ariaBusy: "true" },
    element("header", {}, heading, source),
    menus,
    element("main", {}, tools, headline, stage, caption, message, footer),
  );

  let onAnswer = null;
  model.on("msg:custom", (text) => onAnswer(JSON.parse(text)));

  function ask(request) {
    model.send_msg(JSON.stringify({ choices, ...request }));
    return new Promise((resolve) => (onAnswer = resolve));
  }

  function redraw() {
    isStale = true;
    work();
  }

  function pick(key, value) {
    picks.push([key, value]);
    redraw();
  }

  function refresh() {
    mustReread = true;
    redraw();
  }

  async function show(answer) {
    removeFigure?.();
    removeFigure = null;
    stage.replaceChildren();
    stage.style.removeProperty("--figure-height");
    message.textContent = answer.failure ?? answer.message;
    headline.textContent = answer.headline ?? "";
    caption.textContent = answer.caption ?? "";
    command.textContent = answer.command ?? "";
    footer.hidden = !answer.command;
    for (const saver of savers) saver.disabled = !answer.command;
    if (answer.failure) return;
    heading.textContent = answer.heading;
    source.textContent = answer.source ?? "";
    document.title = `${answer.heading} – steinsim`;
    history.replaceState(null, "", `?${new URLSearchParams(choices)}`);
    showMenus(menus, answer.menus, pick);
    for (const each of switches) each.ariaPressed = each.value === (choices.show ?? "figure");
    stage.append(
      ...(answer.blocks ?? []).map((innerHTML) => element("div", { innerHTML })), // escaped already
      ...(answer.notes ?? []).map((note) => element("p", {}, note)),
    );
    if (answer.figure) removeFigure = await showFigure(stage, answer.figure);
  }

  async function update() {
    drawnWidth = stage.offsetWidth;
    const request = { picks: picks.splice(0), reread: mustReread, width: drawnWidth };
    isStale = false;
    mustReread = false;
    const answer = await ask(request);
    choices = answer.choices ?? { ...choices, ...Object.fromEntries(request.picks) };
    if (!picks.length) await show(answer); // or it would undo a newer choice
  }

  async function download() {
    const answer = await ask({ format: downloads.shift() });
    if (answer.failure) message.textContent = answer.failure;
    else save(answer);
  }

  // One thing at a time. Whatever is chosen meanwhile goes into the next request.
  async function work() {
    if (isBusy) return;
    isBusy = true;
    page.ariaBusy = "true";
    try {
      while (isStale || downloads.length) await (isStale ? update() : download());
    } finally {
      isBusy = false;
      page.ariaBusy = "false";
    }
  }

  // The first width starts the first drawing; a later one may suit other columns of panels.
  let resizing = null;
  new ResizeObserver(() => {
    clearTimeout(resizing);
    if (stage.offsetWidth === drawnWidth) return;
    resizing = setTimeout(redraw, drawnWidth ? RESIZE_MILLISECONDS : 0);
  }).observe(stage);
  setInterval(() => follow.checked && !isBusy && refresh(), FOLLOW_SECONDS * 1000);
  return page;
}
