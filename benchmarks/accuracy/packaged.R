# Write real data sets that come with the R packages gstat and sp as x, y and z, into a folder.
suppressMessages({ library(sp); library(gstat) })
folder <- commandArgs(TRUE)[1]
save <- function(name, x, y, z) {
  write.csv(data.frame(x, y, z), file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
data(meuse); data(coalash); data(fulmar); data(jura); data(oxford); data(pcb)
data(sic97); data(sic2004); data(walker)
jura <- rbind(prediction.dat, validation.dat)
birds <- fulmar[fulmar$year == 1999, ]
pcb <- pcb[pcb$year == 1991, ]
with(meuse, save("meuse_zinc", x, y, zinc))
with(coalash, save("coal_ash", x, y, coalash))
with(birds, save("fulmar_density", x, y, fulmar))
with(jura, save("jura_cadmium", Xloc, Yloc, Cd))
with(jura, save("jura_nickel", Xloc, Yloc, Ni))
with(oxford, save("oxford_magnesium", XCOORD, YCOORD, MG1))
with(pcb, save("north_sea_pcb", x, y, PCB138))
with(rbind(sic.val, sic.test), save("german_gamma_dose", x, y, dayx))
save("swiss_rain", coordinates(sic_full)[, 1], coordinates(sic_full)[, 2], sic_full$rainfall)
save("walker_lake", coordinates(walker)[, 1], coordinates(walker)[, 2], walker$V)
