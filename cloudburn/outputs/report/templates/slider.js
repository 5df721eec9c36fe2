// Without this script, the two pictures stand side by side.
for (const pair of document.querySelectorAll(".compare")) {
  const slider = pair.querySelector("input");
  const show = () => pair.style.setProperty("--split", slider.value + "%");
  slider.addEventListener("input", show);
  slider.hidden = false;
  pair.classList.add("sliding");
  show();
}
