// Users' text reaches the page only through text nodes, so it is never markup.

const INK = "#1c2733";
const BLUE = "#1769aa";
const RED = "#c62828";
const GREY = "#a9b3bd";

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function numberText(value, decimals) {
  return value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

/** A label that follows the pointer inside a holder. */
class Tip {
  constructor(holder) {
    this.holder = holder;
    this.box = element("div", { className: "tip", hidden: true });
    holder.append(this.box);
    holder.addEventListener("pointerleave", () => this.hide());
  }

  show(x, y, title, lines) {
    const gap = 14;
    this.box.replaceChildren(element("strong", {}, title), ...lines.map((line) => element("div", {}, line)));
    this.box.hidden = false;
    const { offsetWidth: width, offsetHeight: height } = this.box;
    this.box.style.left = `${Math.max(0, x + gap + width > this.holder.clientWidth ? x - gap - width : x + gap)}px`;
    this.box.style.top = `${Math.max(0, y + gap + height > this.holder.clientHeight ? y - gap - height : y + gap)}px`;
  }

  hide() {
    this.box.hidden = true;
  }
}
