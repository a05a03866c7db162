// Draws the frame that the slider points at. Names reach the page through textContent alone.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("frames").textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  const states = bytes(data.states);
  const distances = new DataView(bytes(data.distances).buffer);
  const links = [...document.querySelectorAll("#picture path")];
  const nodes = [...document.querySelectorAll("#picture circle")];
  const slider = byId("round");
  const last = Number(slider.max);

  function colour(distance) {
    const [low, high] = data.decades;
    const share = Math.min(1, Math.max(0, (Math.log10(distance) - low) / (high - low)));
    return data.ramp[Math.round(share * (data.ramp.length - 1))];
  }

  function drawLinks(frame) {
    const counts = data.looks.map(() => 0);
    links.forEach((link, index) => {
      const state = states[frame * links.length + index];
      link.setAttribute("class", data.looks[state][0]);
      counts[state] += 1;
    });
    data.looks.forEach(([look], state) => (byId(`count-${look}`).textContent = counts[state]));
  }

  function drawNodes(frame) {
    let worst = { distance: -1, text: "" };
    nodes.forEach((node, index) => {
      const distance = distances.getFloat32(4 * (frame * nodes.length + index), true);
      const gone = Number.isNaN(distance);
      const text = `${data.names[index]}: ${gone ? "left, or not finite" : distance.toExponential(2)}`;
      node.classList.toggle("gone", gone);
      node.style.fill = gone ? "" : colour(distance);
      node.firstElementChild.textContent = text;
      if (distance > worst.distance) worst = { distance, text };
    });
    // A word joiner after the exponent's minus keeps the number on one line.
    byId("worst").textContent = worst.text && `Furthest off is ${worst.text.replace(/e-(?=\d+$)/, "e-\u2060")}`;
  }

  function show(frame) {
    slider.value = frame;
    const first = frame * data.stride;
    const end = Math.min(first + data.stride, data.rounds) - 1;
    byId("when").textContent = end > first ? `rounds ${first} to ${end}` : `round ${first}`;
    drawLinks(frame);
    drawNodes(frame);
    byId("cursor")?.style.setProperty("left", `${(100 * (frame + 0.5)) / (last + 1)}%`);
  }

  function drawTimeline(canvas) {
    // A row is six pixels of colour and one of gap, stretched to fit by the style sheet.
    [canvas.width, canvas.height] = [last + 1, 7 * data.listed.length];
    const context = canvas.getContext("2d");
    data.listed.forEach((link, row) => {
      for (let frame = 0; frame <= last; frame++) {
        context.fillStyle = data.looks[states[frame * links.length + link]][1];
        context.fillRect(frame, 7 * row, 1, 6);
      }
    });
    canvas.addEventListener("click", (event) => {
      const frame = Math.floor((event.offsetX / canvas.clientWidth) * (last + 1));
      show(Math.min(last, Math.max(0, frame)));
    });
  }

  let timer = null;
  function togglePlay() {
    if (timer) {
      clearInterval(timer);
      timer = null;
    } else {
      if (Number(slider.value) === last) show(0);
      timer = setInterval(() => {
        const next = Math.min(last, Number(slider.value) + Math.ceil((last + 1) / 200));
        show(next);
        if (next === last) togglePlay();
      }, 120);
    }
    byId("play").textContent = timer ? "Pause" : "Play";
  }

  slider.addEventListener("input", () => show(Number(slider.value)));
  byId("play").addEventListener("click", togglePlay);
  if (byId("timeline")) drawTimeline(byId("timeline"));
  show(0);
})();
